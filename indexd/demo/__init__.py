"""The demo: the real daemon on embedded servers, fed by a simulated market."""
