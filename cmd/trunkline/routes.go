package main

import "github.com/spf13/cobra"

func routesCommand() *cobra.Command { return &cobra.Command{Use: "routes"} }
