"""What the methods share: tables, the driver, events, bounds and the guard."""
