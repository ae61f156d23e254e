"""Choosing among the blocks of a text file. Different blocks are never joined."""

from collections.abc import Sequence

from gpuselfsim.io.account import Bookkeeper, counted
from gpuselfsim.io.formats.delimited.blocks import SHORT, Block, title_of
from gpuselfsim.io.formats.delimited.lines import WORD
from gpuselfsim.io.request import Request, option

_SHOWN = 12


def wanted_names(request: Request) -> set[str]:
    """The columns that are asked for by name, and that the file itself must name."""
    asked = request.column, request.time_column, request.size_column, *request.group, *request.where
    names = {name.strip().casefold() for name in asked if isinstance(name, str) and name != "all"}
    return set() if request.names else {name for name in names if not name.lstrip("-").isdecimal()}


def _labels(block: Block) -> list[str]:
    """What `sheet` may call a block, the best first."""
    own = [title_of(block.header)] if block.header else []
    is_section = block.header and block.header.text.lstrip().startswith("[")
    return (
        own * bool(is_section) + block.titles[::-1] + own + [name for name in block.key[:1] if name]
    )


def describe(blocks: Sequence[Block]) -> list[str]:
    def text(number: int, block: Block) -> str:
        titles = [title for title in block.titles if ": " not in title] or block.titles
        names = ", ".join(filter(None, block.key))
        label = ": ".join(filter(None, (titles[-1][:40] if titles else "", names[:60])))
        lines = f"lines {block.opening[0].number}-{block.last.number}"
        return f"{number} ({f'{label!r}, ' * bool(label)}{counted(block.count, 'row')}, {lines})"

    return [text(number, block) for number, block in enumerate(blocks, 1)]


def _has_columns(block: Block, request: Request) -> bool:
    if request.names:
        return len(request.names) == block.typical_rows()[0].shape.width
    names = {name.casefold() for name in (*block.key, *(block.names() or ()))}
    return wanted_names(request) <= names


def suitable(blocks: Sequence[Block], request: Request) -> list[Block]:
    """Those that `sheet` names; or else those that have the columns which are asked for."""
    if request.sheet is None:
        return [block for block in blocks if _has_columns(block, request)]
    sheet = str(request.sheet).strip("[] ").casefold()
    numbered = [block for number, block in enumerate(blocks, 1) if sheet == str(number)]
    return numbered or [block for block in blocks if sheet in map(str.casefold, _labels(block))]


def clear_choice(blocks: Sequence[Block], request: Request) -> Block | None:
    """The only suitable block, or one that is far longer than the next."""
    found = suitable(blocks, request) or (
        blocks if request.sheet is None else blocks[: len(blocks) == 1]
    )
    if len(found) < 2:
        return found[0] if found else None
    first, *others = sorted(found, key=lambda block: -block.count)
    second = others[0].count
    # A short block whose rows begin with words is a list of settings.
    are_settings = all(b.shape.first == WORD and b.count < SHORT for b in others)
    factor = 3 if second < SHORT <= first.count else 10
    is_clear = first.count >= factor * second or (are_settings and first.shape.first != WORD)
    return first if is_clear and request.sheet is None else None


def refusal(
    blocks: Sequence[Block], request: Request, ledger: Bookkeeper, by_sheet: bool
) -> ValueError:
    """`by_sheet` says that `sheet` is free to choose a block."""
    listed = describe(blocks)
    shown = "; ".join(listed[:_SHOWN]) + "; ..." * (len(listed) > _SHOWN)
    problem = (
        "has several blocks of values"
        if request.sheet is None
        else f"has no one block {request.sheet!r}"
    )
    way = (
        f"{option('sheet')} with the number of one, or {option('lines')}"
        if by_sheet
        else option("lines")
    )
    return ValueError(f"{ledger.file} {problem}: give {way}. The blocks are {shown}")


def record(chosen: Block, blocks: Sequence[Block], request: Request, ledger: Bookkeeper) -> None:
    """Say which block was taken. It is a warning if the user may not have meant that one."""
    ledger.account.blocks = listed = describe(blocks)
    if len(blocks) == 1:
        return
    place = blocks.index(chosen)
    rivals = [block for block in suitable(blocks, request) or blocks if block is not chosen]
    is_rival = any(
        b.count >= SHORT or b.shape.first != WORD or blocks.index(b) > place for b in rivals
    )
    # Rows without a header or a title may be more of the same table, in another shape.
    is_cut = request.sheet is None and any(
        not (b.header or b.titles) for b in blocks[place + 1 : place + 2]
    )
    text = f"of its {len(blocks)} blocks, took {listed[place]}"
    if is_rival or is_cut:
        ledger.warn("blocks", f"{text}; {option('sheet')} or {option('lines')} chooses another")
    else:
        ledger.note(text)
