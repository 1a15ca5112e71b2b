"""The loop of rounds: its settings, its state and its decisions."""
