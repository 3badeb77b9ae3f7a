"""What is sent, reflected and received: constellations, channels, scenarios and designs."""
