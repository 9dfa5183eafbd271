"""What a compiled simulator is built from: compilation, random streams and the event queue. It knows no model."""
