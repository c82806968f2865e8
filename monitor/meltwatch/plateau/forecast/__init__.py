"""How the melt under way will end: by the cell's earlier melts, or by simulated ones where it has none like it."""
