"""The bundled demo: its settings, the ECB rates and their notice."""
