from sapwood_fleet.cli import main

main()
