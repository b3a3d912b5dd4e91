"""The client of a running fleet, on any bus. `ros.connection` puts it on DDS."""
