"""Reserve: how much each renewable seller needs, who provides it, and whether the grid can carry it."""
