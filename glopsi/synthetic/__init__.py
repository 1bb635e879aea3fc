"""Forward models for the demonstrations and the tests. They share no code with the imaging."""
