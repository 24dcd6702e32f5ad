"""What every report has: its frame, its tables, the outlook and the account of a period."""

from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files

from sapwood.baselines.outlook import Prospect
from sapwood.evaluation import account, outlook_words
from sapwood.evaluation.account import Account, Period
from sapwood.evaluation.faults import HEADER, Fault, tally_of
from sapwood.messages.times import format_time

STATIC = files("sapwood_fleet.console").joinpath("static")
MOST_UNFOLDED = 20  # rows
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: var(--ink); background: var(--card) }
body { max-width: 70rem; margin: 2rem auto; padding: 0 1rem } a { color: var(--green) }
h2 { font-size: 1.05rem; margin: 2rem 0 0 } h2, p, li { overflow-wrap: anywhere }
th { text-align: left } th, td { padding: .1rem 1rem .1rem 0; vertical-align: top }
time { white-space: nowrap } .scroll { overflow-x: auto } .missed { color: var(--red) }
img { width: 100% } .plots { min-height: 240px } nav a { margin-right: 1rem; display: inline-block }
"""
_TERMS = (
    'A false alarm was answered "not real"{others}. An unsettled incident met no logged fault, and '
    "nothing says yet whether it was right."
)


def time(ts: int) -> str:
    return f"<time>{format_time(ts)}</time>"


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """The cells are HTML. A long one is folded after its first rows."""

    def whole(rows: Sequence[Sequence[str]]) -> str:
        head = "".join(f"<th>{name}" for name in header)
        body = "".join("<tr>" + "".join(f"<td>{cell}" for cell in row) for row in rows)
        return f'<div class="scroll"><table><tr>{head}{body}</table></div>' if rows else ""

    if len(rows) <= 2 * MOST_UNFOLDED:
        return whole(rows)
    first, rest = rows[:MOST_UNFOLDED], rows[MOST_UNFOLDED:]
    return f"{whole(first)}<details><summary>{len(rest):,} more</summary>{whole(rest)}</details>"


def text_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return table(header, [[escape(str(cell)) for cell in row] for row in rows])


def outlook_part(outlook: Sequence[Prospect], title: str = "Outlook") -> list[str]:
    if len(outlook) < 2 and not any(each.machine_class for each in outlook):
        return []
    apart = [(each.group, each.note) for each in outlook if not each.rank]
    return [
        f"<h2>{escape(title)}</h2>",
        paragraph(" ".join(outlook_words.summary(outlook))),
        text_table(outlook_words.HEADER, outlook_words.ranked(outlook)),
        text_table(("Not judged", "Why"), apart),
    ]


def account_part(rows: Sequence[Account], period: Period, is_log_whole: bool) -> list[str]:
    others = ", or ended by itself and met no logged fault" * is_log_whole
    return [
        "<h2>Account</h2>",
        paragraph(account.summary(rows, period)),
        text_table(account.HEADER, (each.cells() for each in rows)),
        f"<p><small>{escape(_TERMS.format(others=others))}</small></p>",
    ]


def faults_part(faults: Sequence[Fault], anchors: dict[str, str] | None = None) -> list[str]:
    """`anchors` lead to the plots of incidents, by their ids."""
    rows = []
    for fault in faults:
        name, start, end, outcome, *rest = map(escape, fault.cells())
        if not fault.incidents:
            outcome = f'<strong class="missed">{outcome}</strong>'
        elif anchor := (anchors or {}).get(fault.incidents[0][0].id):
            outcome = f'<a href="#{anchor}">{outcome}</a>'
        rows.append((name, f"<time>{start}</time>", f"<time>{end}</time>", outcome, *rest))
    return ["<h2>Logged faults</h2>", paragraph(tally_of(faults)), table(HEADER, rows)] * bool(rows)


def page(title: str, parts: Iterable[str]) -> str:
    sheets = (
        STATIC.joinpath(name).read_text("utf-8") for name in ("vendor/uPlot.min.css", "plot.css")
    )
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f"<title>{title}</title><style>{''.join(sheets)}{_STYLE}</style>"
    )
    body = "\n".join([f"<h1>{title}</h1>", *parts])
    return f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'
