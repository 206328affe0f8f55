"""What a stream gives back: windows, their time average, and the labelled estimate with its views."""
