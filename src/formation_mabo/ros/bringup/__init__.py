"""Starting the nodes: the graph, launch, the process supervisor, isolation, and `check`."""
