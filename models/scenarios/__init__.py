"""What a market can be taken through: stress scenarios, and realised history."""
