"""Rewrite the tables of docs/reproduction.md, which hold every measured number on that page."""

import re
from pathlib import Path

import slpirs
from slpirs.plotting.style import SCHEMES

from . import studies

PAGE = Path(__file__).parents[1] / "docs" / "reproduction.md"
BOTH = tuple(studies.PAPER_NOISE)
YES, DEPENDS, NO = "**Reproduced**", "**Depends on something unstated**", "**Not reproduced**"


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return re.sub(r"(?<![\w-])-(?=\d|inf)", "−", "\n".join(f"| {' | '.join(line)} |" for line in lines))


def each(text):
    """Return one cell with a line for each constellation."""
    return "<br>".join(f"{name}: {text(name)}" for name in BOTH)


def verdict(*findings):
    return YES if all(findings) else DEPENDS if any(findings) else NO


def verdicts():
    full, switches = studies.published, studies.with_switches
    gain = {c: slpirs.gap_db(full(c), "slp-irs", "slp") for c in BOTH}
    lead = {c: slpirs.gap_db(full(c), "slp-irs", "olb-irs") for c in BOTH}
    others = [gap for c in BOTH for gap in studies.leads_over_olb(c).values()]
    later = {c: studies.gains_by_round(c)[1000] for c in BOTH}
    rose = {c: (studies.rises(full(c), "slp-irs"), studies.rises(switches(c), "last iterate")) for c in BOTH}
    falls = {c: studies.decades_by_elements(c) for c in BOTH}
    faster = {c: studies.theta_step_speedup(c) for c in BOTH}
    rows = [
        (
            "1. The IRS gains more than 10 dB at BER 1e-3",
            each(lambda c: f"{gain[c]:.1f} dB"),
            YES if all(gap.low > 10 for gap in gain.values()) else NO,
        ),
        (
            "2. SLP-IRS beats OLB-IRS",
            each(lambda c: f"{lead[c]:+.1f} dB at BER 1e-3")
            + f"<br>{min(others).value:+.1f} to {max(others).value:+.1f} dB over starts and power rules",
            verdict(*(gap.low > 0 for gap in [*lead.values(), *others])),
        ),
        (
            "3. Algorithm 1 converges within a few rounds",
            "From round 20 to 1,000 the margin grows by<br>" + each(lambda c: f"{later[c]:.1f} dB"),
            YES if all(growth.high < 1 for growth in later.values()) else NO,
        ),
        (
            "4. f never rises",
            "Trials with a rise, keeping APG's best or last iterate<br>"
            + each(lambda c: f"{rose[c][0]} of {studies.FULL:,}, or {rose[c][1]} of {studies.SIDE}"),
            verdict(*(count == 0 for counts in rose.values() for count in counts)),
        ),
        (
            "5. BER falls as M grows, most of all at large M",
            "Decades for 16 elements, from M = 0 and up to 64<br>"
            + each(lambda c: f"{falls[c][0]:.2f} and {falls[c][-2]:.2f}"),
            YES if all(fall.low > 0 for c in BOTH for fall in falls[c]) else NO,
        ),
        (
            "6. Acceleration helps on the non-convex θ step",
            "Plain steps for each APG step<br>" + each(lambda c: f"{faster[c]:.1f}"),
            YES if all(ratio.low > 1 for ratio in faster.values()) else NO,
        ),
    ]
    return table(("The paper's claim", "Our measurement [95% interval]", "Verdict"), rows)


def by_constellation(first, rows):
    """Return a table with a column for each constellation, given {label: function of the constellation}."""
    return table((first, *BOTH), [(label, *map(cell, BOTH)) for label, cell in rows.items()])


def crossings():
    def cell(name):
        return lambda c: f"{slpirs.noise_at_ber(studies.published(c), name):.1f}"

    return by_constellation("Scheme", {look.label: cell(name) for name, look in SCHEMES.items()})


def olb():
    leads = studies.leads_over_olb
    rows = [(*key, *(f"{leads(c)[key]:+.1f}" for c in BOTH)) for key in leads(BOTH[0])]
    return table(("Starting phases of both", "Power held to P", *BOTH), rows)


def rounds():
    cells = {f"{n:,}": lambda c, n=n: f"{studies.gains_by_round(c)[n]:+.1f}" for n in (5, 100, 1000)}
    return by_constellation("Rounds", cells)


def elements():
    labels = [f"{a} to {b}" for a, b in zip(studies.ELEMENTS, studies.ELEMENTS[1:], strict=False)]
    labels.append("The last less the first")
    return by_constellation(
        "M", {n: lambda c, i=i: f"{studies.decades_by_elements(c)[i]:.2f}" for i, n in enumerate(labels)}
    )


def acceleration():
    def final(c):
        return f"{studies.margin_gain_db(studies.with_switches(c), 'usual', 'plain θ step'):+.2f}"

    return by_constellation("", {"Margin after 20 rounds, APG over plain θ steps (dB)": final})


def units():
    rows = []
    for name in studies.READINGS:
        bers, failed, gains = zip(*(studies.reading(c, name) for c in BOTH), strict=True)
        cells = (
            (f"{x:.1e}" if x > 1e-99 else "0" for x in bers),
            map("{:.0%}".format, failed),
            map("{:.1f}".format, gains),
        )
        rows.append((name, *map("<br>".join, cells)))
    return table(("Reading (QAM above, PSK below)", "BER", "No positive margin", "Gain of the IRS (dB)"), rows)


def main():
    page = PAGE.read_text(encoding="utf-8")
    for block in (verdicts, crossings, olb, rounds, elements, acceleration, units):
        start, end = f"<!-- {block.__name__} -->", "<!-- end -->"
        before, rest = page.split(start)
        page = f"{before}{start}\n{block()}\n{end}{rest.split(end, 1)[1]}"
    PAGE.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
