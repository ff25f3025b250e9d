"""The small tables that go with the prices: members, overrides, groups, events and series."""
