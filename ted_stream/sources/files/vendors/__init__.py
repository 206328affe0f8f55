"""What is known of vendors and of the names that columns go by. Data only."""
