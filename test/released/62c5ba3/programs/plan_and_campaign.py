from bolo_ros.api import load_scenario, plan, run_campaign

scenario = load_scenario("config/scenarios/fixed_1.yaml")
made = plan(scenario)
print(made.cost, made.bound_m["target"], made.trajectories["uav1"].sample([0, 10, 20]).x_m)

campaign = run_campaign(scenario, made.trajectories, runs=2, seed=1)
print(campaign.summary(scenario)["objects"]["target"]["rmse_m"])
