"""NI-DAQmx devices, and sources that their analog outputs program."""
