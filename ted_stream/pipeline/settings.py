"""Everything that decides a run's betas."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ted_stream.arrays import State
from ted_stream.errors import InputError, unknown_name
from ted_stream.estimator.checks import whole_number
from ted_stream.estimator.registry import default_window, option_defaults
from ted_stream.estimator.trading.choices import parse_choice
from ted_stream.market.baskets.holdings import Basket, Baskets
from ted_stream.market.durations import parse_duration
from ted_stream.market.sampling import Duration, Sampling
from ted_stream.market.timeline import Timeline
from ted_stream.pipeline.options import MethodOptions, SamplingOptions
from ted_stream.sources.holdings.source import HoldingsSource
from ted_stream.storage.keys import expect_keys

Names = str | Collection[str]

MOST_FACTORS = 20_000
# Options of the stream that may change between runs of a state, as nothing that it has learnt rests on them.
CHANGEABLE = ("threshold", "lead_lag", "market")


@dataclass(frozen=True)
class Settings:
    """Build it with `parse`. Ticks are numbered by `symbols`; increments have the factors, then the targets."""

    factors: tuple[str, ...]
    targets: tuple[str, ...]
    sampling: Sampling
    method: str = MethodOptions.method
    window: int | None = None
    options: Mapping[str, Any] = field(default_factory=dict)  # further arguments of Stream
    any_zone: bool = False  # a feed has no zone of its own, so without --tz it takes a saved state's
    update_symbols: bool = False  # a saved state is to take these symbols
    baskets: Baskets = field(default_factory=Baskets, compare=False)  # those among the factors and targets
    members: tuple[str, ...] = ()  # symbols that are read only for the baskets
    holdings: HoldingsSource | None = field(default=None, compare=False)
    hedge_with: tuple[str, ...] | None = None  # these two may change between runs, and are not saved
    hedge_size: int | None = None

    @classmethod
    def parse(
        cls,
        known: Collection[str] | None = None,
        *,
        targets: Names = (),
        factors: Names | None = None,
        exclude: Names | None = None,
        baskets: Any = None,
        hedge_with: Names | None = None,
        hedge_size: int | None = None,
        every: Duration = SamplingOptions.every,
        period: Duration | int = SamplingOptions.period,
        zone: str | None = None,
        calendar: str | None = None,
        max_gap: Duration | None = None,
        stale: Duration | None = None,
        method: str = MethodOptions.method,
        window: int | None = None,
        update_symbols: bool = False,
        **options: Any,
    ) -> "Settings":
        """Check settings as users give them. `known` lists the source's symbols, if it can."""
        sampling = Sampling.parse(every, period, zone, calendar, max_gap, stale)
        source = read_holdings(baskets, targets, factors)
        if source is not None:
            source.zone, source.watched = zone, known is None
            asked = mentioned(options.get("market") or (), () if hedge_with is None else hedge_with)
            known, exclude = _with_baskets(source, known, targets, factors, exclude, asked)
        chosen = _choose(known, targets, factors, exclude)
        if options.get("solver") == MethodOptions.solver:
            del options["solver"]
        if options.pop("missing", "mask") != "mask":
            raise InputError('a run on prices always masks an absent symbol, so missing can only be "mask"')
        if "lead_lag" in options:
            options["lead_lag"] = _reach(options["lead_lag"], sampling.every)
        if isinstance(options.get("truncation"), bool):
            options["truncation"] = "running" if options["truncation"] else None
        if isinstance(sampling.period, int) and isinstance(window, int) and window > sampling.period:
            raise InputError(f"a period has {sampling.period} increments and a window needs {window}")
        settings = cls(
            *chosen,
            sampling,
            method,
            window,
            options,
            any_zone=known is None and zone is None,
            update_symbols=update_symbols,
        )
        using = None if hedge_with is None else _names(hedge_with, known)
        size = None if hedge_size is None else whole_number("--hedge-size", hedge_size, 1)
        parse_choice(0, using, size, settings.factors)
        settings = replace(settings, hedge_with=using, hedge_size=size)
        return settings if source is None else settings._holding(source, known)

    @property
    def symbols(self) -> tuple[str, ...]:
        return tuple(name for name in self.factors + self.targets if name not in self.baskets) + self.members

    def timeline(self) -> Timeline:
        return Timeline(self.sampling, self.factors, self.targets, self.baskets, self.symbols)

    def symbol_changes(self, saved: "Settings") -> list[str]:
        """How the symbols differ from saved ones, in words. Their order does not count."""
        found = []
        for role, now, then in (
            ("factors", self.factors, saved.factors),
            ("targets", self.targets, saved.targets),
        ):
            for change, names in (("gain", set(now) - set(then)), ("lose", set(then) - set(now))):
                if names:
                    found.append(f"the {role} would {change} {listed(sorted(names))}")
        if gained := sorted(set(self.members) - set(saved.symbols)):
            found.append(f"the baskets would gain {listed(gained)}")
        for name in set(self.factors + self.targets) & set(saved.factors + saved.targets):
            now_unit, then_unit = (each.baskets.units.get(name) for each in (self, saved))
            if now_unit != then_unit:
                kinds = (f"a basket by {unit}" if unit else "a symbol" for unit in (then_unit, now_unit))
                found.append(f"{name} was {' and is now '.join(kinds)}")
        return found

    def differences(self, saved: "Settings") -> list[str]:
        """How these settings differ from saved ones in what may not change, in words."""
        found = [] if self.update_symbols else self.symbol_changes(saved)
        given, before = self._describe(), saved._describe()
        for flag in given | before:
            new, old = ("not set" if each.get(flag) is None else each[flag] for each in (given, before))
            if new != old and not (flag == "--tz" and self.any_zone):
                found.append(f"{flag} was {old} and is now {new}")
        return found

    def carrying_on(self, saved: "Settings") -> "Settings":
        """The saved settings, with these ones' choice of what may change between runs."""
        return replace(
            saved,
            holdings=self.holdings,
            hedge_with=self.hedge_with,
            hedge_size=self.hedge_size,
            options=with_changeable(saved.options, self.options),
        )

    def state(self) -> State:
        sampling = self.sampling
        return {
            "factors": self.factors,
            "targets": self.targets,
            "sampling": {
                "every": sampling.every,
                "period": sampling.period,
                "zone": sampling.zone,
                "calendar": sampling.calendar,
                "max_gap": sampling.max_gap,
                "stale": sampling.stale,
            },
            "method": self.method,
            "window": self.window,
            "options": dict(self.options),
            "baskets": list(self.baskets.units.items()),
            "members": self.members,
        }

    @classmethod
    def from_state(cls, state: State) -> "Settings":
        expect_keys(
            state,
            "the settings",
            "factors",
            "targets",
            "sampling",
            "method",
            "window",
            "options",
            "baskets",
            "members",
        )
        keys = "every", "period", "zone", "calendar", "max_gap", "stale"
        expect_keys(state["sampling"], "the sampling", *keys)
        names = tuple(state["factors"]), tuple(state["targets"])
        sampling = Sampling(*(state["sampling"][key] for key in keys))
        settings = cls(*names, sampling, state["method"], state["window"], state["options"])
        baskets = Baskets({name: Basket(unit) for name, unit in state["baskets"]})  # a run fills them
        return replace(settings, baskets=baskets, members=tuple(state["members"]))

    def _holding(self, source: HoldingsSource, known: Collection[str] | None) -> "Settings":
        names = self.factors + self.targets
        used = [name for name in names if name in source.names]
        if not used:
            raise InputError(
                f"no basket of {source.label} is a target or a factor; it has {listed(source.names)}"
            )
        baskets = source.baskets(used, self.sampling.zone, known)
        members = tuple(sorted(set(baskets.members(used)) - set(names)))
        return replace(self, baskets=baskets, members=members, holdings=source)

    def _describe(self) -> dict[str, object]:
        """The settings by flag. A default is None, whether or not it was spelled out."""
        sampling, defaults = self.sampling, option_defaults(self.method)
        if isinstance(sampling.period, int):
            defaults["window"] = default_window(sampling.period, self.method, dict(self.options))
        model = {"method": self.method, "window": self.window or defaults.get("window"), **self.options}
        described = {
            f"--{name.replace('_', '-')}": None
            if value == defaults.get(name)
            else str(value)
            if value is None
            else value
            for name, value in model.items()
            if name not in CHANGEABLE
        }
        if sampling.max_gap == replace(sampling, max_gap=None).gap_limit:
            sampling = replace(sampling, max_gap=None)
        return sampling.describe() | described


def with_changeable(saved: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    fixed = {name: value for name, value in saved.items() if name not in CHANGEABLE}
    return fixed | {name: given[name] for name in CHANGEABLE if name in given}


def _reach(lead_lag: Any, every: int) -> str | int:
    """--lead-lag as a stream takes it, which counts in increments."""
    word = {"true": "auto", "false": "off", "0": "off"}.get(str(lead_lag).lower(), str(lead_lag).lower())
    if word in ("auto", "off"):
        return word
    try:
        return -(-parse_duration(lead_lag, "--lead-lag") // every)
    except InputError:
        raise InputError(
            f"--lead-lag must be auto, off or a duration such as 30s, not {lead_lag!r}"
        ) from None


def listed(names: list[str] | tuple[str, ...], most: int = 8) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def mentioned(*lists: Names) -> set[str]:
    """Every symbol that these could name, before the source's symbols are known."""
    return {name for each in lists for name in (*_items(each), *_names(each, None))}


def read_holdings(baskets: Any, targets: Names, factors: Names | None) -> HoldingsSource | None:
    if baskets is None or isinstance(baskets, HoldingsSource):
        return baskets
    return HoldingsSource(baskets, mentioned(targets, () if factors is None else factors))


def _with_baskets(
    source: HoldingsSource,
    known: Collection[str] | None,
    targets: Names,
    factors: Names | None,
    exclude: Names | None,
    asked: set[str],
) -> tuple[Collection[str] | None, Names | None]:
    """The symbols to choose from, and those to exclude: a member is a factor only if it is `asked` for."""
    if known is None:
        return None, exclude
    every = (*known, *source.names)
    explained, unwanted = _names(targets, every), _names(() if exclude is None else exclude, every)
    wanted = {*explained, *(source.names if factors is None else _names(factors, every))} - set(unwanted)
    used = [name for name in source.names if name in wanted]
    if twice := sorted(set(used) & set(known)):
        raise InputError(f"{listed(twice)} is both a basket of {source.label} and a symbol of the prices")
    if factors is None:
        unwanted += tuple(set(source.baskets(used, "UTC", known).members(used)) - asked)
        if set(every) <= {*explained, *unwanted}:
            raise InputError("every symbol is a target or a basket's member; name the factors with --factors")
    return every, unwanted


def _items(given: Names) -> list[str]:
    return list(map(str, given if isinstance(given, Iterable) and not isinstance(given, str) else [given]))


def _choose(
    known: Collection[str] | None, targets: Names, factors: Names | None, exclude: Names | None
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    explained, unwanted = _names(targets, known), set(_names(() if exclude is None else exclude, known))
    if not explained:
        among = f", among {listed(list(known))}" if known else ""
        raise InputError(f"name at least one target with --target{among}")
    if factors is None and known is None:
        raise InputError("name the factors with --factors")
    if factors is None:
        unwanted.update(explained)
    candidates = tuple(known or ()) if factors is None else _names(factors, known)
    explaining = tuple(name for name in candidates if name not in unwanted)
    if both := sorted(set(explaining) & set(explained)):
        raise InputError(f"{listed(both)} cannot be both a target and a factor: it would explain itself")
    if not explaining:
        raise InputError(f"no symbol is left to be a factor of {listed(explained)}")
    if len(explaining) > MOST_FACTORS:
        raise InputError(
            f"{len(explaining):,} factors are more than the limit of {MOST_FACTORS:,}; choose with --factors"
        )
    return explaining, explained


def _names(given: Names, known: Collection[str] | None) -> tuple[str, ...]:
    """Names without repeats. Commas separate them, except in a name that the source has."""
    spellings = set(known or ())
    names: list[str] = []
    for item in _items(given):
        names += [item] if item in spellings else [part.strip() for part in item.split(",") if part.strip()]
    for name in names:
        if known is not None and name not in spellings:
            raise unknown_name("symbol", name, known)
    return tuple(dict.fromkeys(names))
