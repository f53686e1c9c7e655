"""Path diagrams: a Sketch says what to show, a Scene where it stands."""
