"""A Kafka topic whose messages are the JSON feed's. The offsets are the state's: none is committed."""

import asyncio
import re
from collections import defaultdict
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from time import monotonic
from typing import Any
from urllib.parse import parse_qsl, unquote, urlsplit

import numpy as np
import orjson

from ted_stream.errors import InputError, import_extra
from ted_stream.market.durations import MILLISECOND, NEVER
from ted_stream.market.ticks import TickBatch, join, select
from ted_stream.sources.feeds.address import Origin
from ted_stream.sources.feeds.driver import (
    BEAT,
    LONGEST_BEAT,
    NO_TICKS,
    Driver,
    first_of,
    outage_marks,
)
from ted_stream.sources.feeds.transports.partitions import Bookmarks, Offsets, Partition, merge
from ted_stream.sources.feeds.transports.websocket import NO_LOG
from ted_stream.sources.feeds.venue import UNREADABLE, ReconnectError, RefusedError
from ted_stream.sources.feeds.venues.json import Generic

EXPIRED = "messages that the topic deleted before they were read"

_FORM = "kafka://HOST:PORT/TOPIC, with ?start=earliest to begin with what the topic holds"
_BROKERS = re.compile(r"(?:(?:[\w.-]+|\[[0-9a-fA-F:]+\])(?::\d{1,5})?,)+")
_MESSAGES_AT_ONCE = 5000
_MOST_HELD = 1 << 19  # ticks, over all partitions
_LEAST_HELD = 5000  # for each
_TIMEOUT, _ASK_EVERY, _MARK_EVERY, _LIST_EVERY = 5.0, 0.1, 1.0, 10.0  # seconds
_TUNING = {
    "group.id": "ted-stream",  # required, though no group is joined
    "fetch.wait.max.ms": 100,  # questions to a broker wait behind its fetch
    "fetch.queue.backoff.ms": 50,
    "queued.max.messages.kbytes": 16384,
}
_FIXED = {
    "enable.auto.commit": False,
    "enable.auto.offset.store": False,
    "enable.partition.eof": True,
    "auto.offset.reset": "error",
}


class Records(Generic):
    name = "kafka"

    def take(self, record: Any) -> None:
        if not (frame := record.value()):
            return
        self.received = max(record.timestamp()[1], 0) * MILLISECOND
        try:
            self.read(orjson.loads(frame))
        except UNREADABLE as error:
            self.read_again(frame, error)

    def unlist(self, names: Iterable[str], reason: str) -> list[str]:
        return []  # such a notice has no stamp, and so no place in the merge

    def _read_item(self, item: Any) -> None:
        try:
            super()._read_item(item)
        except RefusedError as error:  # it stays in the topic, where it would stop every restart
            raise ValueError(str(error)) from None


class Topic(Origin):
    """The brokers, the topic, and any settings for librdkafka that the query holds."""

    def __init__(self, url: str | None) -> None:
        try:
            parts = urlsplit((url or "").strip())
        except ValueError:
            parts = urlsplit("")
        login, _, brokers = parts.netloc.rpartition("@")
        self.name = parts.path.strip("/")
        if parts.scheme != "kafka" or not _BROKERS.fullmatch(f"{brokers},"):
            raise InputError(f"the kafka feed needs a --url of the form {_FORM}")
        if not re.fullmatch(r"[\w.-]+", self.name):
            raise InputError(f"--url must name one topic: {_FORM}")
        given = dict(parse_qsl(parts.query.replace("+", "%2B"), keep_blank_values=True))
        self.start = given.pop("start", "latest")
        if self.start not in ("earliest", "latest"):
            raise InputError("start in --url must be earliest or latest")
        if fixed := sorted(given.keys() & _FIXED.keys()):
            raise InputError(f"--url cannot set {fixed[0]}: the offsets are kept in --state")
        if login:
            user, _, password = map(unquote, login.partition(":"))
            secure = {"security.protocol": "SASL_SSL", "sasl.mechanism": "PLAIN"}
            given = secure | {"sasl.username": user, "sasl.password": password} | given
        secrets = [value for key, value in given.items() if re.search("password|secret|user|key", key)]
        super().__init__(f"kafka://{brokers}/{self.name}", secrets)
        self.settings = _TUNING | given | _FIXED | {"bootstrap.servers": brokers}
        self.library = import_extra("confluent_kafka", "kafka")


class KafkaDriver(Driver):
    """The client blocks, so it is called on a thread of its own. Everything else is on the event loop."""

    resends = True
    _venue: Records
    _address: Topic

    def __init__(self, *arguments: Any, **named: Any) -> None:
        super().__init__(*arguments, **named)
        self._name = self._address.shown
        path = None if self._folder is None else self._folder / "offsets.json"
        self._bookmarks = Bookmarks(path, self._address.name, self._warn)
        self._partitions: dict[int, Partition] = {}
        self._merged = NO_TICKS
        self._expired_after: int | None = None
        self._quiet = 0.0  # seconds, not yet delivered, in which the topic is known to have had nothing
        self._latest, self._marked = NEVER, 0.0  # the latest stamp since the last bookmark, and its time

    async def _connect(self) -> None:
        library, thread = self._address.library, ThreadPoolExecutor(1, "ted-stream kafka")
        self._thread, self._faults = thread, list[Any]()
        try:
            self._client = library.Consumer(
                self._address.settings, logger=NO_LOG, error_cb=self._faults.append
            )
        except library.KafkaException as error:
            raise RefusedError(error.args[0].str()) from None
        try:
            await first_of(self._read(), self._watch(reconnect=False))
        except library.KafkaException as error:
            await self._call(self._client.poll, 0)  # the causes come as callbacks
            raise self._diagnose([*self._faults, error.args[0]]) from None
        finally:
            thread.submit(self._client.close)
            thread.shutdown(wait=False)
            self._mark()

    async def _call(self, function: Any, *arguments: Any) -> Any:
        return await asyncio.get_running_loop().run_in_executor(self._thread, function, *arguments)

    async def _read(self) -> None:
        self._assigned: set[int] = set()
        self._held_up: set[int] = set()
        await self._assign()
        self._note_connected()
        listed = answered = monotonic()
        while True:
            await self._wait_for_room()
            self._parse(await self._call(self._client.consume, _MESSAGES_AT_ONCE, BEAT))
            if monotonic() - answered > _ASK_EVERY:
                asked = monotonic()
                self._note_ends(await self._ask(self._address.library.OFFSET_END), asked)
                answered = monotonic()
            if monotonic() - listed > _LIST_EVERY:
                await self._assign()
                listed = monotonic()
            self._hand_on()
            await self._throttle()
            self._faults.clear()

    async def _assign(self) -> None:
        """Begin reading every partition that is not being read."""
        library, name = self._address.library, self._address.name
        topic = (await self._call(self._client.list_topics, name, _TIMEOUT)).topics[name]
        if topic.error is not None:
            raise library.KafkaException(topic.error)
        if not (new := topic.partitions.keys() - self._assigned):
            return
        self._assigned |= new
        firsts, ends = await self._ask(library.OFFSET_BEGINNING), await self._ask(library.OFFSET_END)
        needed = wanted = {number: each.position for number, each in self._partitions.items()}
        if not self._partitions:
            start = firsts if self._address.start == "earliest" else ends
            if (saved := self._bookmarks.resume(self._sink.since)) is None:
                self._bookmarks.add(NEVER, start, None)
            wanted, needed = saved or (start, start)
        for number in sorted(new):
            position = wanted.get(number, 0)
            if position > ends[number]:
                self._warn(f"{self._name}: partition {number} has been made anew, and is read from its start")
                position = 0
            position = max(position, firsts[number])
            self._partitions.setdefault(number, Partition(position)).position = position
        self._note_expired(sum(max(firsts[each] - needed.get(each, firsts[each]), 0) for each in new))
        places = [library.TopicPartition(name, each, self._partitions[each].position) for each in new]
        await self._call(self._client.incremental_assign, places)

    async def _ask(self, which: int) -> Offsets:
        """The first offsets or the ends of the partitions."""
        library = self._address.library
        places = [library.TopicPartition(self._address.name, each, which) for each in self._assigned]
        answers = await self._call(self._client.offsets_for_times, places, _TIMEOUT)
        for answer in answers:
            if answer.error is not None:
                raise library.KafkaException(answer.error)
        return {each.partition: each.offset for each in answers}

    def _note_expired(self, count: int) -> None:
        if not count:
            return
        self._health.counts[EXPIRED] += count
        self._health.outages += 1
        self._warn(f"{self._name} deleted {count:,} messages before they were read; that counts as an outage")
        if (time := max(self._stamp, self._sink.since or NEVER)) != NEVER:
            self._expired_after = time

    def _parse(self, records: list[Any]) -> None:
        by_partition, fault = defaultdict(list), None
        for record in records:
            if (error := record.error()) is None or error.code() == error._PARTITION_EOF:
                by_partition[record.partition()].append(record)
            else:
                fault = error
        for number, own in by_partition.items():
            self._parse_partition(self._partitions[number], own)
        if fault is not None:
            raise self._address.library.KafkaException(fault)

    def _parse_partition(self, partition: Partition, records: list[Any]) -> None:
        parsed, offsets = self._venue.inbox.times, list[int]()
        for record in records:
            offset = record.offset()
            if record.error() is not None:  # the end, which transactions can put beyond the last message
                partition.position = max(partition.position, offset)
            elif offset >= partition.position:
                self._health.messages += 1
                self._venue.take(record)
                offsets += [offset] * (len(parsed) - len(offsets))
                partition.position = offset + 1
        partition.add(self._venue.inbox.take(), np.array(offsets, np.int64), monotonic())

    def _note_ends(self, ends: Offsets, asked: float) -> None:
        """Time moves the feed's clock only once the brokers vouch that all it brought has been read."""
        partitions = self._partitions.values()
        before = min(each.clear for each in partitions)
        for number, end in ends.items():
            self._partitions[number].ends_at(end, asked)
        if (clear := min(each.clear for each in partitions)) > before and not any(
            len(p.held) for p in partitions
        ):
            self._quiet += min(clear - before, LONGEST_BEAT)

    def _hand_on(self) -> None:
        self._deliver()  # the silence before these ticks
        self._merged = merge(list(self._partitions.values()))
        if len(self._merged):
            self._mark_expiry()
            self._latest = max(self._latest, int(self._merged.time.max()))
            self._deliver()
        if monotonic() - self._marked > _MARK_EVERY:
            self._mark()

    def _mark_expiry(self) -> None:
        """Put the outage in its place, which is after the ticks that are only read again."""
        ticks, time = self._merged, self._expired_after
        if time is not None and ticks.time.max() > time:
            first, marks = int(np.argmax(ticks.time > time)), outage_marks(range(len(self._ticked)), time + 1)
            self._merged = join([select(ticks, slice(first)), marks, select(ticks, slice(first, None))])
            self._expired_after = None

    def _take(self) -> tuple[TickBatch, float]:
        taken = self._merged, self._quiet
        self._merged, self._quiet = NO_TICKS, 0.0
        return taken

    def _mark(self) -> None:
        offsets = {number: each.offset for number, each in self._partitions.items()}
        if self._latest != NEVER and self._bookmarks.add(self._latest, offsets, self._sink.since):
            self._latest, self._marked = NEVER, monotonic()

    async def _throttle(self) -> None:
        """Stop fetching the partitions that are far ahead of the others."""
        most = max(_MOST_HELD // len(self._partitions), _LEAST_HELD)
        ahead = {
            number
            for number, each in self._partitions.items()
            if len(each.held) > (most // 2 if number in self._held_up else most)
        }
        for act, numbers in (
            (self._client.pause, ahead - self._held_up),
            (self._client.resume, self._held_up - ahead),
        ):
            if numbers:
                places = [self._address.library.TopicPartition(self._address.name, each) for each in numbers]
                await self._call(act, places)
        self._held_up = ahead

    def _diagnose(self, faults: list[Any]) -> ReconnectError | RefusedError:
        """A topic that has worked is given the benefit of the doubt."""
        for fault in faults:
            lasting = re.search("AUTHENTICATION|AUTHORIZATION|UNKNOWN_TOPIC|TOPIC_EXCEPTION", fault.name())
            if lasting and not self._partitions:
                return RefusedError(fault.str())
        return ReconnectError(faults[0].str())
