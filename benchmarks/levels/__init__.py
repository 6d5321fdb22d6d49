"""Cases and fidelities."""
