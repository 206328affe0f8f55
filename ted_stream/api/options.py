"""The groups of options that `replay` and `live` take, as flags, keywords and config keys alike."""

from ted_stream.options import OptionGroup
from ted_stream.outputs.options import AlertOptions, AlertRules, PageOptions, TableOptions
from ted_stream.pipeline.options import (
    HedgeOptions,
    MethodOptions,
    ReplayOptions,
    RunOptions,
    SamplingOptions,
)
from ted_stream.sources.feeds.options import FeedOptions
from ted_stream.sources.files.options import ReadOptions

_OUTPUTS = (TableOptions, PageOptions, AlertOptions, AlertRules)
_GROUPS: dict[str, tuple[type[OptionGroup], ...]] = {
    "replay": (SamplingOptions, *_OUTPUTS, HedgeOptions, ReplayOptions, MethodOptions, ReadOptions),
    "live": (FeedOptions, SamplingOptions, *_OUTPUTS, HedgeOptions, RunOptions, MethodOptions),
}
OPTIONS = {name: [each for group in groups for each in group.declared()] for name, groups in _GROUPS.items()}
