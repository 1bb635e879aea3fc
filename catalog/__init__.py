"""What was recorded: events, stations, lines, phases, velocity models and waveform files."""
