# What polyds needs, for machines where conda provides Python. Install polyds itself into it:
#   conda env create --file workflow/envs/polyds.yaml && conda activate polyds && pip install .
name: polyds
channels:
  - conda-forge
  - bioconda
  - nodefaults
dependencies:
  - python >=3.11
  - pip
  - ezdxf >=1.1,<2
  - jinja2 >=3.1,<4
  - matplotlib-base >=3.9,<4
  - meshio >=5.3.5,<6
  - numba >=0.61,<0.69
  - numpy >=2.0,<3
  - pyamg >=5.2,<6
  - pydantic >=2.10,<3
  - pyvista >=0.47,<1
  - pyyaml >=6,<7
  - scipy >=1.14,<2
  - shapely >=2.1,<3
  - snakemake-minimal >=9.11.3,<9.28
  - snakemake-executor-plugin-slurm >=1.5,<3
  - sympy >=1.13,<2
  - threadpoolctl >=3.5,<4
  - pip:
      - modepy >=2025.1,<2028
