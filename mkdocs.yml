site_name: tailcube
site_description: An actuarial scenario generator and asset-liability model
use_directory_urls: false  # so that the site can be read from a folder
exclude_docs: tools/
extra_css: [style.css]
hooks: [docs/tools/reference.py]

theme:
  name: material
  font: false
  features: [navigation.tabs, navigation.footer, content.code.copy]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - attr_list
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options: { warn_missing_types: false }
            heading_level: 3
            inherited_members: true
            filters: ["!^_", "!^model_", "!^replace$"]
            show_bases: false
            show_labels: false
            show_root_toc_entry: false
            show_source: false

nav:
  - Overview: index.md
  - Tutorial:
      - tutorial/first-run.md
      - tutorial/python.md
      - tutorial/quarter-end.md
  - Tasks:
      - Scenarios:
          - tasks/scenario-sets.md
          - tasks/interest-rates.md
          - tasks/curves.md
          - tasks/calibration.md
          - tasks/swaptions.md
          - tasks/external-scenarios.md
          - tasks/academy.md
          - tasks/validation.md
          - tasks/variance-reduction.md
      - The book:
          - tasks/policies.md
          - tasks/mortality.md
          - tasks/funds.md
          - tasks/fund-formulas.md
          - tasks/products.md
          - tasks/riders.md
          - tasks/indexed-annuities.md
          - tasks/formulas.md
      - Pricing, risk and capital:
          - tasks/fair-fees.md
          - tasks/greeks.md
          - tasks/stresses.md
          - tasks/hedging.md
          - tasks/reserves.md
          - tasks/solvency.md
          - tasks/market-risk-benefits.md
          - tasks/reinsurance.md
      - Running and reporting:
          - tasks/workbook.md
          - tasks/trace.md
          - tasks/comparing-runs.md
          - tasks/rollforward.md
          - tasks/large-runs.md
          - tasks/model-points.md
      - Single contracts:
          - tasks/european-options.md
          - tasks/fund-options.md
          - tasks/cppi.md
          - tasks/worst-case-allocation.md
          - tasks/unit-linked.md
  - Reference:
      - reference/run-file.md
      - reference/market-file.md
      - reference/policy-columns.md
      - reference/commands.md
      - reference/python.md
      - reference/tables.md
      - reference/stored-files.md
      - reference/glossary.md
      - reference/bibliography.md
  - Verification:
      - verification/index.md
      - verification/fair-fees.md
      - verification/target-volatility.md
      - verification/single-contracts.md
      - verification/estimates.md
      - verification/performance.md
  - Contributing: contributing.md
