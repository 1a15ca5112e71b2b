"""Groups, which are what the user means, and may each be made of several clusters."""
