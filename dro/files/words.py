"""What the words in a header or a label mean."""

import re
import unicodedata
from typing import Literal, TypeAlias

Meaning: TypeAlias = Literal["loss", "probability", "weight", "curve", "rate", "year", "id"]


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


CURRENCY_CODES = _set(
    "aed ars aud bmd brl cad chf clp cny cop czk dkk eur gbp hkd huf idr ils inr jpy krw mxn myr "
    "nok nzd php pln rmb ron rub sar sek sgd thb try twd usd zar"
)
CURRENCY_SIGNS = "$¢£¥\u20a0-\u20c0円元"

_GAINS = _set("gain gains profit profits pnl return returns")
_LOSS = _set(
    "loss losses value values claim claims amount amounts severity cost costs damage damages "
    "paid incurred payout "
    "schaden verlust betrag perte pertes sinistre montant perdida importe perdita schade"
)
_PROBABILITY = _set(
    "probability probabilities prob probs proba pmf likelihood chance wahrscheinlichkeit "
    "probabilite probabilidad probabilidade probabilita kans"
)
_WEIGHT = _set("weight weights wt gewicht poids")
_CURVE = _set("exceedance exceedence cumulative cum cdf ep aep oep percentile quantile rp")
_COUNT = _set("count counts frequency freq anzahl haufigkeit")
_RATE = _COUNT | _set("rate rates")
_YEAR = _set("year years yr trial period simulation sim iteration jahr annee ano anno")
_ID = _set("id ids no nr num number index idx code key ref date zip postcode")
_THINGS = _set(
    "scenario event row policy contract run path sample state name label day month quarter time "
    "timestamp unnamed szenario datum"
)
_NOT_AMOUNTS = _RATE | _set("ratio type cause share rank")
_UNITS = CURRENCY_CODES | _set(
    "in k m mm mn bn mio 000 000s thousand thousands million millions billion billions euro "
    "euros dollars percent pct unit units"
)
_SUMS = _set(
    "total totals subtotal sum summe gesamt gesamtsumme gesamtergebnis insgesamt zwischensumme "
    "somme totaux totale totaal totalt suma summa razem итого всего 合计 总计 合計"
)
_STATISTICS = _set(
    "mean average avg median min minimum max maximum std stdev sd variance count aal expected "
    "mittelwert durchschnitt moyenne"
)
_AT_A_LEVEL = _set("var tvar cvar pml percentile quantile")
_MISSING = re.compile(
    r'(?i)n[./]?a\.?|nan|null|none|nil|missing|true|false|[+-]?inf(inity)?|[-\u2013?.]+|#.+|""'
)
_BRACKETS = re.compile(r"\(.*?\)|\[.*?\]")


def words(text: object) -> list[str]:
    """In lower case and without accents. "EventID" and "event_id" give the same two."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(text))
    letters = unicodedata.normalize("NFKD", spaced.casefold())
    return re.findall(r"[^\W_]+", "".join(c for c in letters if not unicodedata.combining(c)))


def key(name: object) -> str:
    """A name less its case, accents and punctuation."""
    return "".join(words(name)) or str(name).strip()


def stem(name: object) -> str:
    """The same, less any units in brackets."""
    return key(_BRACKETS.sub(" ", str(name)))


def meaning(name: object) -> Meaning | None:
    """What a column of this name holds, if the name tells."""
    ordered = words(re.sub(r"(?i)to[ _]date", "", _BRACKETS.sub(" ", str(name))))
    whole, parts = stem(name), set(ordered)
    is_loss = bool(parts & _LOSS)
    if "returnperiod" in whole or whole == "wiederkehrperiode":
        return "curve"
    if _CURVE & set(words(name)) and not is_loss:
        return "curve"
    if parts & _PROBABILITY or whole in ("p", "pr"):
        return "probability"
    if parts & _WEIGHT:
        return "weight"
    if parts & _RATE and parts <= _RATE | {"annual", "event", "occurrence", "relative"}:
        return "rate"
    if whole in ("n", "%", "percent", "pct", "proportion", "occurrences", "observations"):
        return "rate"
    # "Loss year" is a year, and "Year loss" is a loss.
    ends_in_year = _YEAR.intersection(ordered[-1:])
    if (parts & _YEAR and not is_loss) or (ends_in_year and parts <= _YEAR | _LOSS):
        return "year"
    if parts & _ID or "#" in str(name) or (parts & _THINGS and not is_loss):
        return "id"
    if whole.removesuffix("id") in _YEAR | _THINGS:
        return "year" if whole.removesuffix("id") in _YEAR else "id"
    return "loss" if is_loss and not parts & _NOT_AMOUNTS else None


def is_stock_name(name: object) -> bool:
    """Whether this is a usual column name as it stands, where "Loss report" only contains one."""
    return stem(name) in _LOSS | _PROBABILITY | _WEIGHT | _YEAR | _ID | _THINGS


def mentions_loss(name: str) -> bool:
    return bool(_LOSS.intersection(words(name)))


def mentions_count(name: str) -> bool:
    parts = words(name)
    return bool(_COUNT.intersection(parts)) or (parts[1:2] == ["of"] and parts[0] in _ID)


def is_gain(name: str) -> bool:
    return bool(_GAINS.intersection(words(name))) or "p&l" in name.lower()


def is_unit(cell: object) -> bool:
    text = str(cell).strip()
    signs = re.search(f"[%{CURRENCY_SIGNS}]", text)
    return bool(words(text) or signs) and set(words(text)) <= _UNITS


def is_missing(cell: object) -> bool:
    """Whether a cell stands for a number that is not there, as "n/a" and "#DIV/0!" do."""
    text = str(cell).strip()
    return bool(_MISSING.fullmatch(text)) and not text.startswith("# ")


def summary_kind(label: str) -> Literal["sum", "perhaps a sum", "statistic"] | None:
    """What a row with this label may be. "Total loss" may just as well be a kind of claim."""
    parts = set(words(label))
    if parts & _SUMS:
        return "sum" if parts <= _SUMS | {"grand", "sub", "general"} else "perhaps a sum"
    qualifiers = _LOSS | {"standard", "deviation", "dev", "annual"}
    if _AT_A_LEVEL.intersection(words(label.casefold())):
        return "statistic"
    is_statistic = parts & (_STATISTICS | {"deviation"}) and parts <= _STATISTICS | qualifiers
    return "statistic" if is_statistic else None


SUMMARY_HINT = re.compile("|".join(sorted(_SUMS | _STATISTICS | _AT_A_LEVEL | {"deviation"})))
"""Finds, in lower-case text, the few labels that are worth passing to `summary_kind`."""
