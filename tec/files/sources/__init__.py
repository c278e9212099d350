"""Where rows come from: files, folders and compressed files."""
