import subprocess
import sys

import pytest
from feed_support import assert_same, minutes, serve_into_live

from ted_stream.errors import InputError
from ted_stream.sources.feeds import venues
from ted_stream.sources.feeds.mock import venues as mock_venues
from ted_stream.sources.feeds.names import feed_names

CLIENT = """
from ted_stream.sources.feeds.venue import Venue

class Toy(Venue):
    name = "toy"

    def greet(self, since):
        return [self.symbols]

    def read(self, message):
        self.inbox.tick(*message)
"""
MOCK = """
from ted_stream.sources.feeds.mock.venue import MockVenue
from ted_stream.sources.feeds.venues.toy import Toy

class MockToy(MockVenue):
    venue = Toy

    def answer(self, request):
        self._subscribe(request, quotes=False)
        return []

    def _trade(self, name, time, price, number):
        return [name, time, price]
"""


@pytest.fixture
def toy_venue(tmp_path):
    for package, source in ((venues, CLIENT), (mock_venues, MOCK)):
        folder = tmp_path / package.__name__
        folder.mkdir()
        (folder / "toy.py").write_text(source)
        package.__path__.append(str(folder))
    yield
    for package in (venues, mock_venues):
        package.__path__.pop()
        sys.modules.pop(f"{package.__name__}.toy", None)


def test_a_venue_is_added_as_two_files(toy_venue):
    assert "toy" in feed_names()
    assert_same(serve_into_live(minutes(), "toy"), serve_into_live(minutes(), "json"))


@pytest.mark.parametrize("name", feed_names())
def test_each_feed_has_a_client_and_a_mock_of_its_name(name):
    assert venues.find_venue(name.upper()).name == name
    assert mock_venues.find_mock_venue(name).venue is venues.find_venue(name)


def test_an_unknown_feed_is_refused_with_the_nearest():
    with pytest.raises(InputError, match="did you mean 'kraken'"):
        venues.find_venue("krakn")


def test_feeds_are_listed_without_importing_them():
    program = (
        "import sys; from ted_stream.sources.feeds.names import feed_names; print(*feed_names());"
        "assert not [name for name in sys.modules if name == 'numpy' or '.venues' in name]"
    )
    names = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert {"alpaca", "binance", "coinbase", "kraken"} < set(names)
    assert names[-1] == "json"
