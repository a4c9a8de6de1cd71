"""The soak test: a real receiver, for a long time, on a bad link and under overload."""
