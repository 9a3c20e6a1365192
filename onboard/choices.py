"""The values that a runtime's options take. This imports nothing, so that `--help` can list them."""

HAZARDS = ("any", "flood", "fire", "landslide", "urban")
AGGREGATES = ("min", "avg", "recent")
MEMORY_RULES = ("normal", "last")
CLOUD_MODES = ("auto", "mask", "off")
BACKENDS = ("onnx", "tflite")
BACKEND_CHOICES = ("auto", *BACKENDS)
