from ted_stream.cli import main

main()
