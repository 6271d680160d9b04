"""What describes a fund: its holdings and its payments."""
