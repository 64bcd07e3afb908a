"""The method, with one module or folder for each stage of docs/method.md. `pipeline` shows their order."""
