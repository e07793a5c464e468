import sys
import sysconfig

if __name__ == "__main__":
    # `python -m` puts the working directory first, where a signal.py would shadow Python's own.
    sys.path.insert(0, sysconfig.get_path("stdlib"))
    from harness.cli.app import main

    main()
