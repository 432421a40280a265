# In this folder: conda env create -f environment.yml && conda activate drcate
name: drcate
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11,<3.15
  - cmdstan>=2.37   # with its compiler, for the cmdstanpy engine
  - make
  - pip
  - pip:
      - --editable .[study,cmdstan]
