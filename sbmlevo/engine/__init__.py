"""Tables, compiled formulas, events and random variates: all that the methods share."""
