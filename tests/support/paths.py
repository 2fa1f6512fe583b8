from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
EXAMPLES = ROOT / "offchain" / "gridsettle" / "examples"
EXPECTED = ROOT / "tests" / "expected"
SHARED = ROOT.parent / "shared"
