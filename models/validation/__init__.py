"""What a model validator asks of a market: does it do what was stated, and can a policy time it?"""
