"""What a state folder holds: checkpoints and the journal."""
