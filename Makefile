# Thin calls of the `mupax` command. The first one creates .venv.
#   make reproduce-table1 PROFILE=laptop DATA=~/data OUT=outputs/mine ARGS="task=cats_dogs limit=20"

PYTHON ?= python3
VENV ?= .venv
OLDEST ?= .venv-oldest
PROFILE = demo

BIN = $(VENV)/bin
READY = $(VENV)/.ready
quoted = '$(subst ','\'',$(1))'
OVERRIDES = profile=$(PROFILE) \
	$(if $(value DATA),data_dir=$(call quoted,$(value DATA))) \
	$(if $(value OUT),out_dir=$(call quoted,$(value OUT))) $(ARGS)

# Weights depend on the threads and instructions that trained them. AVX2=1 holds each library to
# those of results/laptop, so that a newer x86 processor rounds as ours did.
ifeq ($(AVX2),1)
export OMP_NUM_THREADS = 1
export ATEN_CPU_CAPABILITY = avx2
export ONEDNN_MAX_CPU_ISA = AVX2
export MKL_ENABLE_INSTRUCTIONS = AVX2
export OPENBLAS_CORETYPE = Haswell
export NPY_DISABLE_CPU_FEATURES = X86_V4 AVX512_ICL AVX512_SPR
endif

.PHONY: help install doctor reproduce-table1 reproduce-table2 ablation fair truth figures \
	reproduce published report results verify bench docs test test-slow test-oldest lint pytest

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z0-9-]+:.*## / {printf "  %-18s %s\n", $$1, $$2}' Makefile

install: $(READY) ## Create .venv with the pinned versions

doctor: $(READY) ## Name the device, and compare it with the CPU
	$(BIN)/mupax doctor $(OVERRIDES)

reproduce-table1: $(READY) ## Table 1: classification from masked inputs
	$(BIN)/mupax reproduce table1 $(OVERRIDES)

reproduce-table2: $(READY) ## Table 2: landmark error from masked inputs
	$(BIN)/mupax reproduce table2 $(OVERRIDES)

ablation: $(READY) ## The ablation of Appendix B
	$(BIN)/mupax reproduce ablation $(OVERRIDES)

fair: $(READY) ## The comparison, with all its measures
	$(BIN)/mupax reproduce fair $(OVERRIDES)

truth: $(READY) ## Maps against evidence whose place is known
	$(BIN)/mupax reproduce truth $(OVERRIDES)

figures: $(READY) ## Figures 1 to 4
	$(BIN)/mupax reproduce figures $(OVERRIDES)

reproduce: $(READY) ## All of the above, and report.html
	$(BIN)/mupax reproduce all $(OVERRIDES)

# The stand-in for MosMed has 43 aneurysms to test on, and so 86 balanced samples.
published: PROFILE = laptop
published: COPY = outputs/published
published: REPRODUCE = OMP_NUM_THREADS=1 $(BIN)/mupax reproduce
published: PAPERS = method=mupax,lime,gradcam,shap,ig
published: OTHERS = mupax_chi,mupax_regression,lime_grid,hsic,kernel_shap,occlusion,smoothgrad
published: CURVE = task=truth/photos 'fair.measures=[localisation,faithfulness]'
# With ResNet-18's recipe. That of model=resnet50 learns too slowly for five epochs.
published: RESNET_50 = task.model.architecture=resnet50.a1_in1k task.model.name=ResNet-50
published: $(READY) ## Make all of results/ again, in outputs/published
	$(REPRODUCE) admission limit=60 $(OVERRIDES)
	$(REPRODUCE) leaderboard $(OVERRIDES)
	$(REPRODUCE) leaderboard $(CURVE) fair.passes=64 $(OVERRIDES)
	$(REPRODUCE) leaderboard $(CURVE) fair.passes=1024 $(OVERRIDES)
	$(REPRODUCE) timing task=truth/photos fair.passes=64 $(OVERRIDES) \
		method=gradcam,mupax_adaptive,partition_shap,shap_bpt
	$(REPRODUCE) timing task=truth/photos fair.passes=256 $(OVERRIDES) \
		method=mupax_adaptive,mupax_tuned,lime,shap_bpt
	$(REPRODUCE) timing task=truth/photos fair.passes=1024 method=rise,hsic,kernel_shap $(OVERRIDES)
	$(REPRODUCE) table1 $(PAPERS) task=gtzan,cats_dogs limit=300 $(OVERRIDES)
	$(REPRODUCE) table1 $(PAPERS) task=gtzan limit=100 $(RESNET_50) $(OVERRIDES)
	$(REPRODUCE) table1 $(PAPERS) task=mosmed limit=86 $(OVERRIDES)
	$(REPRODUCE) table2 $(PAPERS) limit=40 $(OVERRIDES)
	$(REPRODUCE) table1 task=cats_dogs model=convnext_tiny task.seeds=1 task.train.epochs=1 \
		limit=12 $(OVERRIDES)
	$(REPRODUCE) table2 method=mupax,gradcam,mupax_adaptive,random model=convnext_heatmaps \
		task.seeds=1 task.train.epochs=8 task.train.batch_size=4 limit=6 $(OVERRIDES)
	$(REPRODUCE) ablation limit=100 $(OVERRIDES)
	for samples in 'task=gtzan,cats_dogs limit=100' 'task=mosmed limit=86' 'task=cephadoadu limit=40'; do \
		$(REPRODUCE) twins $(PAPERS) $$samples $(OVERRIDES) && \
		$(REPRODUCE) timing $(PAPERS) $$samples $(OVERRIDES) && \
		$(REPRODUCE) leakage $(PAPERS),$(OTHERS) $$samples $(OVERRIDES) && \
		$(REPRODUCE) convergence $$samples $(OVERRIDES) || exit; \
	done
	$(BIN)/mupax export --small --results $(COPY)/laptop $(OVERRIDES)
	$(BIN)/mupax bench --results $(COPY)/bench $(OVERRIDES)
	$(BIN)/python -m docs.outside_check $(call quoted,$(or $(value DATA),data)) $(COPY)/outside_check.csv

report: $(READY) ## Write everything again from stored results
	$(BIN)/mupax report $(OVERRIDES)

results: $(READY) ## Add a run's results to results/<profile>, without the data; ours take ARGS=--small
	$(BIN)/mupax export $(OVERRIDES)

verify: $(READY) ## Compare a run with the results in results/<profile>
	$(BIN)/mupax verify $(OVERRIDES)

bench: $(READY) ## Time per mask against other libraries, and scale
	$(BIN)/mupax bench $(OVERRIDES)

docs: $(READY) ## Write the manual's tables of results again, from results/
	$(BIN)/python -m docs.tables

lint: $(READY) ## Style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

test: $(READY) ## Lint and the tests, side by side
	$(MAKE) --no-print-directory -j2 lint pytest

pytest: $(READY)
	OMP_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

test-slow: $(READY) ## Whole commands, launchers, kills, all published tables, and large models (16 GB)
	$(BIN)/pytest -v -m slow

test-oldest: $(OLDEST)/.ready ## The tests at the lower bounds of pyproject.toml; needs Python 3.11
	OMP_NUM_THREADS=1 $(OLDEST)/bin/python -m pytest -q

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 14))' || \
		{ echo "MuPAX needs Python 3.11 to 3.13; choose one with PYTHON=python3.11" >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)
	@echo "Installing the dependencies, which takes a few minutes."
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[test]'
	@touch $@

# Each "name>=version" in pyproject.toml becomes the constraint name==version.
$(OLDEST)/.ready: pyproject.toml
	$(PYTHON) -m venv $(OLDEST)
	grep -oE '"[A-Za-z0-9_.-]+>=[0-9.]+' $< | sed 's/"//; s/>=/==/' > $(OLDEST)/bounds.txt
	$(OLDEST)/bin/python -m pip install --quiet --no-compile --constraint $(OLDEST)/bounds.txt \
		--editable '.[test,tiff]'
	@touch $@
