# Brownie runs from an environment of its own: see docs/contracts.md. Keep the compiler as in foundry.toml.
project_structure:
  build: build/brownie
  interfaces: build/brownie/interfaces
  reports: build/brownie/reports

compiler:
  evm_version: shanghai
  solc:
    version: 0.8.39
    optimizer:
      enabled: true
      runs: 200
    remappings:
      - "@openzeppelin/contracts=node_modules/@openzeppelin/contracts"
      - "solady=node_modules/solady/src"

networks:
  development:
    gas_limit: auto
    gas_buffer: 1.1
    gas_price: 2 gwei
    reverting_tx_gas_limit: false
