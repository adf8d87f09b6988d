"""The steady sloshing of a shaken tank, predicted from two of its free decays.

Data: Bäuerlein and Avila (2021). As in SSMLearn, each level's force is the one whose curve passes
through that level's highest measured point. With any seed but the published one, points of the
fitted law's own curves stand in for the measured ones.
"""

import warnings

import numpy as np
from scipy import optimize

import lrf_pymc as lrf
from benchmarks import common, measured
from benchmarks.curves import oracles
from lrf_pymc.report import canvas, images

LEVELS = ("0.09", "0.17", "0.32")  # The tank's stroke, in percent.
HERTZ = 7.8 / (2 * np.pi)
BAND = 0.8 * HERTZ, 1.1 * HERTZ


def points(result, level, seed):
    """Rows of frequency in hertz, amplitude and phase."""
    if seed == common.PUBLISHED:
        path = common.DATA / f"sloshing/Measurements_A={level}%.txt"
        return np.loadtxt(path, comments="%") * [HERTZ, 1, 1]
    own = result.response(20 * float(level), band=BAND, draws=1)
    table = np.column_stack([own[name] for name in ("frequency", "amplitude", "phase")])
    return table[own["stable"].to_numpy()][2:-2:3]


def receptance(natural, ratio, frequency):
    return 1 / ((2 * np.pi) ** 2 * (natural**2 - frequency**2 + 2j * ratio * natural * frequency))


def calibrated(result, frequency, amplitude):
    """The backbone at that amplitude gives nearly the force, and the curve itself the rest."""
    free = result.backbone([amplitude], draws=1)
    guess = amplitude / abs(receptance(free["frequency"], free["damping_ratio"], frequency).item())

    def miss(force):
        found = result.response(force, band=BAND, draws=1)
        return oracles.misses(found, [frequency], [amplitude], stable=False).item()

    trials = guess * np.linspace(0.9, 1.1, 21)
    best = trials[np.argmin([miss(force) for force in trials])]
    return optimize.minimize_scalar(miss, bounds=(best - 0.01 * guess, best + 0.01 * guess)).x


def errors(found, table):
    """Of the nearest stable branch at each point's frequency: in amplitude and in phase."""
    rows = []
    for frequency, *point in table:
        there = oracles.branches(found, frequency)
        there = there[there[:, 2] > 0, :2] - point
        rows.append(there[np.argmin(np.abs(there[:, 0]))])
    return np.array(rows)


def figure(result, curves, tables):
    with images.house_style():
        axes = images.together(4, canvas.TALL)
        lrf.plots.backbone(result, axes[:2], curve=result.backbone())
        lrf.plots.response(result, axes[2:], curves=curves)
        for table, colour in zip(tables, canvas.CYCLE, strict=False):
            for ax, column in zip(axes[2:], table.T[1:], strict=True):
                ax.plot(table[:, 0], column, "o", color=colour, ms=3.5, mec="white", mew=0.4)
        keys = axes[2].get_legend().get_texts()
        for key, level in zip(keys, LEVELS, strict=True):
            key.set_text(f"stroke {level}%")
        for ax in axes[2:]:
            ax.set_xlim(*BAND)
        for label in (axes[0].set_xlabel, axes[1].set_xlabel, axes[2].set_ylabel):
            label("amplitude (%)")
        return axes[0].figure


def main():
    chosen = common.options(__doc__)
    warnings.simplefilter("ignore", lrf.LrfWarning)
    result = common.fit(measured.sloshing().train, cores=1, random_seed=chosen.seed)
    (mode,) = result.summary["modes"]
    linear = mode["frequency"]["mean"], mode["damping_ratio"]["mean"]
    tables, curves, rows = [points(result, level, chosen.seed) for level in LEVELS], [], []
    for level, table in zip(LEVELS, tables, strict=True):
        top = np.argmax(table[:, 1])
        frequency, peak, _ = table[top]
        curves.append(result.response(calibrated(result, frequency, peak), band=BAND))
        others = np.delete(table, top, axis=0)
        size, phase = np.abs(errors(curves[-1], others)).T
        # The linear terms alone get the force that gives their peak the same height.
        plain = peak * np.abs(receptance(*linear, others[:, 0]) / receptance(*linear, linear[0]))
        shares = [np.sqrt(np.mean(size**2)), np.median(size), size.max()]
        shares.append(np.sqrt(np.mean((plain - others[:, 1]) ** 2)))
        *ours, baseline = (f"{share / peak:.1%}" for share in shares)
        force = f"{float(curves[-1]['force']):.3g}"
        rows.append([f"{level}%", len(others), force, *ours, f"{np.median(phase):.1f}°", baseline])
    header = ["stroke", "points", "force", "rms error", "median", "largest", "median in phase"]
    body = common.table([*header, "rms error of the linear terms alone"], rows)
    body += f"\n\nThe law is `{result.law.text()}`, of {result.quality} quality. "
    common.publish("curves.md", "sloshing", body + result.summary["backbone"], chosen.seed)
    published = chosen.seed == common.PUBLISHED
    if folder := common.ROOT / "docs" if published else chosen.keep:
        figure(result, curves, tables).savefig(folder / "curves.png", dpi=110)


if __name__ == "__main__":
    main()
