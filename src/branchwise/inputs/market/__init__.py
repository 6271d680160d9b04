"""What describes a market: assumptions, yields, inflation, scenarios and trees."""
