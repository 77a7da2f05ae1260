"""`jaxforest parameters`."""


def parameters() -> None:
    """List the parameters, with their symbols, defaults and units."""
    from ...inputs import INPUTS
    from ...model.parameters import DEFAULTS

    for name, declared in INPUTS.items():
        symbol, default = "".join(declared.symbols[:1]), DEFAULTS.get(name, "")
        print(f"{name:20} {symbol:5} {default:>7} {declared.units:7} {declared.meaning}")
    print("The two true shares are not what a survey finds. `jaxforest calibrate` estimates them.")
