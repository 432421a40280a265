# conda env create -f environment.yml && conda activate drcate && pip install -e ".[study,cmdstan]"
name: drcate
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - pip
  - cmdstan>=2.35   # with its compiler, for the cmdstanpy engine
  - make
