"""The periodic motions of a law: its backbones, and its response to a sine."""
