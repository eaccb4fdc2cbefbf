.PHONY: mutate fuzz-parsers

mutate: $(VENV)/.mutate
	$(BIN)/python -m tests.mutation $(ARGS)

fuzz-parsers: $(VENV)/.fuzz
	$(BIN)/python -m tests.fuzzing $(ARGS)

# Each has an extra of its own, since atheris has wheels for few platforms.
$(VENV)/.mutate $(VENV)/.fuzz: $(VENV)/.%: $(VENV)/.dev
	$(call install,.[$*])
	touch $@
