"""Device drivers, found through the `acqd.drivers` entry points."""
