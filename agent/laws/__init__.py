"""The control laws. Each is one short file; `registry` lists them and `site` is all they see."""
