"""The command line. Its modules import nothing heavy until a command runs, so that --help is quick."""

from ted_stream.cli.app import main

__all__ = ["main"]
