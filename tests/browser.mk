# Needs Chromium on the PATH, or named by CHROMIUM. On Debian: apt-get install chromium
test-browser: $(VENV)/.dev
	$(BIN)/pytest -q -m browser tests/browser
