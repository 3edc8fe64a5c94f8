<?xml version="1.0" encoding="UTF-8"?>
<!-- Created by libAntimony version v3.3.0 with libSBML version 5.21.2. -->
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model metaid="linear_fitness" id="linear_fitness">
    <listOfCompartments>
      <compartment sboTerm="SBO:0000410" id="default_compartment" spatialDimensions="3" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="X1" compartment="default_compartment" initialAmount="100" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="X2" compartment="default_compartment" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="X3" compartment="default_compartment" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="X4" compartment="default_compartment" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="X5" compartment="default_compartment" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="X6" compartment="default_compartment" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="X7" compartment="default_compartment" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="X8" compartment="default_compartment" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="X9" compartment="default_compartment" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="X10" compartment="default_compartment" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="X11" compartment="default_compartment" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="X12" compartment="default_compartment" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="X13" compartment="default_compartment" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="X14" compartment="default_compartment" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="X15" compartment="default_compartment" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="X16" compartment="default_compartment" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="X17" compartment="default_compartment" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="X18" compartment="default_compartment" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="X19" compartment="default_compartment" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="X20" compartment="default_compartment" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="eps" value="0.01" constant="true"/>
      <parameter id="eta" value="0.0001" constant="true"/>
      <parameter id="d" value="0.1" constant="true"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="birth1" reversible="false">
        <listOfReactants>
          <speciesReference species="X1" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X1" stoichiometry="2" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <apply>
                <plus/>
                <cn type="integer"> 1 </cn>
                <apply>
                  <times/>
                  <ci> eps </ci>
                  <cn type="integer"> 0 </cn>
                </apply>
              </apply>
              <ci> X1 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="death1" reversible="false">
        <listOfReactants>
          <speciesReference species="X1" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> d </ci>
              <ci> X1 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="mut1_2" reversible="false">
        <listOfReactants>
          <speciesReference species="X1" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X1" stoichiometry="1" constant="true"/>
          <speciesReference species="X2" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> eta </ci>
              <apply>
                <plus/>
                <cn type="integer"> 1 </cn>
                <apply>
                  <times/>
                  <ci> eps </ci>
                  <cn type="integer"> 0 </cn>
                </apply>
              </apply>
              <ci> X1 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="birth2" reversible="false">
        <listOfReactants>
          <speciesReference species="X2" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X2" stoichiometry="2" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <apply>
                <plus/>
                <cn type="integer"> 1 </cn>
                <apply>
                  <times/>
                  <ci> eps </ci>
                  <cn type="integer"> 1 </cn>
                </apply>
              </apply>
              <ci> X2 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="death2" reversible="false">
        <listOfReactants>
          <speciesReference species="X2" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> d </ci>
              <ci> X2 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="mut2_1" reversible="false">
        <listOfReactants>
          <speciesReference species="X2" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X2" stoichiometry="1" constant="true"/>
          <speciesReference species="X1" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> eta </ci>
                <apply>
                  <plus/>
                  <cn type="integer"> 1 </cn>
                  <apply>
                    <times/>
                    <ci> eps </ci>
                    <cn type="integer"> 1 </cn>
                  </apply>
                </apply>
                <ci> X2 </ci>
              </apply>
              <cn type="integer"> 2 </cn>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="mut2_3" reversible="false">
        <listOfReactants>
          <speciesReference species="X2" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X2" stoichiometry="1" constant="true"/>
          <speciesReference species="X3" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> eta </ci>
                <apply>
                  <plus/>
                  <cn type="integer"> 1 </cn>
                  <apply>
                    <times/>
                    <ci> eps </ci>
                    <cn type="integer"> 1 </cn>
                  </apply>
                </apply>
                <ci> X2 </ci>
              </apply>
              <cn type="integer"> 2 </cn>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="birth3" reversible="false">
        <listOfReactants>
          <speciesReference species="X3" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X3" stoichiometry="2" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <apply>
                <plus/>
                <cn type="integer"> 1 </cn>
                <apply>
                  <times/>
                  <ci> eps </ci>
                  <cn type="integer"> 2 </cn>
                </apply>
              </apply>
              <ci> X3 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="death3" reversible="false">
        <listOfReactants>
          <speciesReference species="X3" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> d </ci>
              <ci> X3 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="mut3_2" reversible="false">
        <listOfReactants>
          <speciesReference species="X3" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X3" stoichiometry="1" constant="true"/>
          <speciesReference species="X2" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> eta </ci>
                <apply>
                  <plus/>
                  <cn type="integer"> 1 </cn>
                  <apply>
                    <times/>
                    <ci> eps </ci>
                    <cn type="integer"> 2 </cn>
                  </apply>
                </apply>
                <ci> X3 </ci>
              </apply>
              <cn type="integer"> 2 </cn>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="mut3_4" reversible="false">
        <listOfReactants>
          <speciesReference species="X3" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X3" stoichiometry="1" constant="true"/>
          <speciesReference species="X4" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> eta </ci>
                <apply>
                  <plus/>
                  <cn type="integer"> 1 </cn>
                  <apply>
                    <times/>
                    <ci> eps </ci>
                    <cn type="integer"> 2 </cn>
                  </apply>
                </apply>
                <ci> X3 </ci>
              </apply>
              <cn type="integer"> 2 </cn>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="birth4" reversible="false">
        <listOfReactants>
          <speciesReference species="X4" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X4" stoichiometry="2" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <apply>
                <plus/>
                <cn type="integer"> 1 </cn>
                <apply>
                  <times/>
                  <ci> eps </ci>
                  <cn type="integer"> 3 </cn>
                </apply>
              </apply>
              <ci> X4 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="death4" reversible="false">
        <listOfReactants>
          <speciesReference species="X4" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> d </ci>
              <ci> X4 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="mut4_3" reversible="false">
        <listOfReactants>
          <speciesReference species="X4" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X4" stoichiometry="1" constant="true"/>
          <speciesReference species="X3" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> eta </ci>
                <apply>
                  <plus/>
                  <cn type="integer"> 1 </cn>
                  <apply>
                    <times/>
                    <ci> eps </ci>
                    <cn type="integer"> 3 </cn>
                  </apply>
                </apply>
                <ci> X4 </ci>
              </apply>
              <cn type="integer"> 2 </cn>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="mut4_5" reversible="false">
        <listOfReactants>
          <speciesReference species="X4" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X4" stoichiometry="1" constant="true"/>
          <speciesReference species="X5" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> eta </ci>
                <apply>
                  <plus/>
                  <cn type="integer"> 1 </cn>
                  <apply>
                    <times/>
                    <ci> eps </ci>
                    <cn type="integer"> 3 </cn>
                  </apply>
                </apply>
                <ci> X4 </ci>
              </apply>
              <cn type="integer"> 2 </cn>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="birth5" reversible="false">
        <listOfReactants>
          <speciesReference species="X5" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X5" stoichiometry="2" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <apply>
                <plus/>
                <cn type="integer"> 1 </cn>
                <apply>
                  <times/>
                  <ci> eps </ci>
                  <cn type="integer"> 4 </cn>
                </apply>
              </apply>
              <ci> X5 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="death5" reversible="false">
        <listOfReactants>
          <speciesReference species="X5" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> d </ci>
              <ci> X5 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="mut5_4" reversible="false">
        <listOfReactants>
          <speciesReference species="X5" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X5" stoichiometry="1" constant="true"/>
          <speciesReference species="X4" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> eta </ci>
                <apply>
                  <plus/>
                  <cn type="integer"> 1 </cn>
                  <apply>
                    <times/>
                    <ci> eps </ci>
                    <cn type="integer"> 4 </cn>
                  </apply>
                </apply>
                <ci> X5 </ci>
              </apply>
              <cn type="integer"> 2 </cn>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="mut5_6" reversible="false">
        <listOfReactants>
          <speciesReference species="X5" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X5" stoichiometry="1" constant="true"/>
          <speciesReference species="X6" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> eta </ci>
                <apply>
                  <plus/>
                  <cn type="integer"> 1 </cn>
                  <apply>
                    <times/>
                    <ci> eps </ci>
                    <cn type="integer"> 4 </cn>
                  </apply>
                </apply>
                <ci> X5 </ci>
              </apply>
              <cn type="integer"> 2 </cn>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="birth6" reversible="false">
        <listOfReactants>
          <speciesReference species="X6" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X6" stoichiometry="2" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <apply>
                <plus/>
                <cn type="integer"> 1 </cn>
                <apply>
                  <times/>
                  <ci> eps </ci>
                  <cn type="integer"> 5 </cn>
                </apply>
              </apply>
              <ci> X6 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="death6" reversible="false">
        <listOfReactants>
          <speciesReference species="X6" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> d </ci>
              <ci> X6 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="mut6_5" reversible="false">
        <listOfReactants>
          <speciesReference species="X6" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X6" stoichiometry="1" constant="true"/>
          <speciesReference species="X5" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> eta </ci>
                <apply>
                  <plus/>
                  <cn type="integer"> 1 </cn>
                  <apply>
                    <times/>
                    <ci> eps </ci>
                    <cn type="integer"> 5 </cn>
                  </apply>
                </apply>
                <ci> X6 </ci>
              </apply>
              <cn type="integer"> 2 </cn>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="mut6_7" reversible="false">
        <listOfReactants>
          <speciesReference species="X6" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X6" stoichiometry="1" constant="true"/>
          <speciesReference species="X7" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> eta </ci>
                <apply>
                  <plus/>
                  <cn type="integer"> 1 </cn>
                  <apply>
                    <times/>
                    <ci> eps </ci>
                    <cn type="integer"> 5 </cn>
                  </apply>
                </apply>
                <ci> X6 </ci>
              </apply>
              <cn type="integer"> 2 </cn>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="birth7" reversible="false">
        <listOfReactants>
          <speciesReference species="X7" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X7" stoichiometry="2" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <apply>
                <plus/>
                <cn type="integer"> 1 </cn>
                <apply>
                  <times/>
                  <ci> eps </ci>
                  <cn type="integer"> 6 </cn>
                </apply>
              </apply>
              <ci> X7 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="death7" reversible="false">
        <listOfReactants>
          <speciesReference species="X7" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> d </ci>
              <ci> X7 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="mut7_6" reversible="false">
        <listOfReactants>
          <speciesReference species="X7" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X7" stoichiometry="1" constant="true"/>
          <speciesReference species="X6" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> eta </ci>
                <apply>
                  <plus/>
                  <cn type="integer"> 1 </cn>
                  <apply>
                    <times/>
                    <ci> eps </ci>
                    <cn type="integer"> 6 </cn>
                  </apply>
                </apply>
                <ci> X7 </ci>
              </apply>
              <cn type="integer"> 2 </cn>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="mut7_8" reversible="false">
        <listOfReactants>
          <speciesReference species="X7" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X7" stoichiometry="1" constant="true"/>
          <speciesReference species="X8" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> eta </ci>
                <apply>
                  <plus/>
                  <cn type="integer"> 1 </cn>
                  <apply>
                    <times/>
                    <ci> eps </ci>
                    <cn type="integer"> 6 </cn>
                  </apply>
                </apply>
                <ci> X7 </ci>
              </apply>
              <cn type="integer"> 2 </cn>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="birth8" reversible="false">
        <listOfReactants>
          <speciesReference species="X8" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X8" stoichiometry="2" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <apply>
                <plus/>
                <cn type="integer"> 1 </cn>
                <apply>
                  <times/>
                  <ci> eps </ci>
                  <cn type="integer"> 7 </cn>
                </apply>
              </apply>
              <ci> X8 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="death8" reversible="false">
        <listOfReactants>
          <speciesReference species="X8" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> d </ci>
              <ci> X8 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="mut8_7" reversible="false">
        <listOfReactants>
          <speciesReference species="X8" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X8" stoichiometry="1" constant="true"/>
          <speciesReference species="X7" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> eta </ci>
                <apply>
                  <plus/>
                  <cn type="integer"> 1 </cn>
                  <apply>
                    <times/>
                    <ci> eps </ci>
                    <cn type="integer"> 7 </cn>
                  </apply>
                </apply>
                <ci> X8 </ci>
              </apply>
              <cn type="integer"> 2 </cn>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="mut8_9" reversible="false">
        <listOfReactants>
          <speciesReference species="X8" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X8" stoichiometry="1" constant="true"/>
          <speciesReference species="X9" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> eta </ci>
                <apply>
                  <plus/>
                  <cn type="integer"> 1 </cn>
                  <apply>
                    <times/>
                    <ci> eps </ci>
                    <cn type="integer"> 7 </cn>
                  </apply>
                </apply>
                <ci> X8 </ci>
              </apply>
              <cn type="integer"> 2 </cn>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="birth9" reversible="false">
        <listOfReactants>
          <speciesReference species="X9" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X9" stoichiometry="2" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <apply>
                <plus/>
                <cn type="integer"> 1 </cn>
                <apply>
                  <times/>
                  <ci> eps </ci>
                  <cn type="integer"> 8 </cn>
                </apply>
              </apply>
              <ci> X9 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="death9" reversible="false">
        <listOfReactants>
          <speciesReference species="X9" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> d </ci>
              <ci> X9 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="mut9_8" reversible="false">
        <listOfReactants>
          <speciesReference species="X9" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X9" stoichiometry="1" constant="true"/>
          <speciesReference species="X8" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> eta </ci>
                <apply>
                  <plus/>
                  <cn type="integer"> 1 </cn>
                  <apply>
                    <times/>
                    <ci> eps </ci>
                    <cn type="integer"> 8 </cn>
                  </apply>
                </apply>
                <ci> X9 </ci>
              </apply>
              <cn type="integer"> 2 </cn>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="mut9_10" reversible="false">
        <listOfReactants>
          <speciesReference species="X9" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X9" stoichiometry="1" constant="true"/>
          <speciesReference species="X10" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> eta </ci>
                <apply>
                  <plus/>
                  <cn type="integer"> 1 </cn>
                  <apply>
                    <times/>
                    <ci> eps </ci>
                    <cn type="integer"> 8 </cn>
                  </apply>
                </apply>
                <ci> X9 </ci>
              </apply>
              <cn type="integer"> 2 </cn>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="birth10" reversible="false">
        <listOfReactants>
          <speciesReference species="X10" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X10" stoichiometry="2" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <apply>
                <plus/>
                <cn type="integer"> 1 </cn>
                <apply>
                  <times/>
                  <ci> eps </ci>
                  <cn type="integer"> 9 </cn>
                </apply>
              </apply>
              <ci> X10 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="death10" reversible="false">
        <listOfReactants>
          <speciesReference species="X10" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> d </ci>
              <ci> X10 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="mut10_9" reversible="false">
        <listOfReactants>
          <speciesReference species="X10" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X10" stoichiometry="1" constant="true"/>
          <speciesReference species="X9" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> eta </ci>
                <apply>
                  <plus/>
                  <cn type="integer"> 1 </cn>
                  <apply>
                    <times/>
                    <ci> eps </ci>
                    <cn type="integer"> 9 </cn>
                  </apply>
                </apply>
                <ci> X10 </ci>
              </apply>
              <cn type="integer"> 2 </cn>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="mut10_11" reversible="false">
        <listOfReactants>
          <speciesReference species="X10" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X10" stoichiometry="1" constant="true"/>
          <speciesReference species="X11" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> eta </ci>
                <apply>
                  <plus/>
                  <cn type="integer"> 1 </cn>
                  <apply>
                    <times/>
                    <ci> eps </ci>
                    <cn type="integer"> 9 </cn>
                  </apply>
                </apply>
                <ci> X10 </ci>
              </apply>
              <cn type="integer"> 2 </cn>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="birth11" reversible="false">
        <listOfReactants>
          <speciesReference species="X11" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X11" stoichiometry="2" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <apply>
                <plus/>
                <cn type="integer"> 1 </cn>
                <apply>
                  <times/>
                  <ci> eps </ci>
                  <cn type="integer"> 10 </cn>
                </apply>
              </apply>
              <ci> X11 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="death11" reversible="false">
        <listOfReactants>
          <speciesReference species="X11" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> d </ci>
              <ci> X11 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="mut11_10" reversible="false">
        <listOfReactants>
          <speciesReference species="X11" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X11" stoichiometry="1" constant="true"/>
          <speciesReference species="X10" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> eta </ci>
                <apply>
                  <plus/>
                  <cn type="integer"> 1 </cn>
                  <apply>
                    <times/>
                    <ci> eps </ci>
                    <cn type="integer"> 10 </cn>
                  </apply>
                </apply>
                <ci> X11 </ci>
              </apply>
              <cn type="integer"> 2 </cn>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="mut11_12" reversible="false">
        <listOfReactants>
          <speciesReference species="X11" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X11" stoichiometry="1" constant="true"/>
          <speciesReference species="X12" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> eta </ci>
                <apply>
                  <plus/>
                  <cn type="integer"> 1 </cn>
                  <apply>
                    <times/>
                    <ci> eps </ci>
                    <cn type="integer"> 10 </cn>
                  </apply>
                </apply>
                <ci> X11 </ci>
              </apply>
              <cn type="integer"> 2 </cn>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="birth12" reversible="false">
        <listOfReactants>
          <speciesReference species="X12" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X12" stoichiometry="2" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <apply>
                <plus/>
                <cn type="integer"> 1 </cn>
                <apply>
                  <times/>
                  <ci> eps </ci>
                  <cn type="integer"> 11 </cn>
                </apply>
              </apply>
              <ci> X12 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="death12" reversible="false">
        <listOfReactants>
          <speciesReference species="X12" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> d </ci>
              <ci> X12 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="mut12_11" reversible="false">
        <listOfReactants>
          <speciesReference species="X12" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X12" stoichiometry="1" constant="true"/>
          <speciesReference species="X11" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> eta </ci>
                <apply>
                  <plus/>
                  <cn type="integer"> 1 </cn>
                  <apply>
                    <times/>
                    <ci> eps </ci>
                    <cn type="integer"> 11 </cn>
                  </apply>
                </apply>
                <ci> X12 </ci>
              </apply>
              <cn type="integer"> 2 </cn>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="mut12_13" reversible="false">
        <listOfReactants>
          <speciesReference species="X12" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X12" stoichiometry="1" constant="true"/>
          <speciesReference species="X13" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> eta </ci>
                <apply>
                  <plus/>
                  <cn type="integer"> 1 </cn>
                  <apply>
                    <times/>
                    <ci> eps </ci>
                    <cn type="integer"> 11 </cn>
                  </apply>
                </apply>
                <ci> X12 </ci>
              </apply>
              <cn type="integer"> 2 </cn>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="birth13" reversible="false">
        <listOfReactants>
          <speciesReference species="X13" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X13" stoichiometry="2" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <apply>
                <plus/>
                <cn type="integer"> 1 </cn>
                <apply>
                  <times/>
                  <ci> eps </ci>
                  <cn type="integer"> 12 </cn>
                </apply>
              </apply>
              <ci> X13 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="death13" reversible="false">
        <listOfReactants>
          <speciesReference species="X13" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> d </ci>
              <ci> X13 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="mut13_12" reversible="false">
        <listOfReactants>
          <speciesReference species="X13" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X13" stoichiometry="1" constant="true"/>
          <speciesReference species="X12" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> eta </ci>
                <apply>
                  <plus/>
                  <cn type="integer"> 1 </cn>
                  <apply>
                    <times/>
                    <ci> eps </ci>
                    <cn type="integer"> 12 </cn>
                  </apply>
                </apply>
                <ci> X13 </ci>
              </apply>
              <cn type="integer"> 2 </cn>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="mut13_14" reversible="false">
        <listOfReactants>
          <speciesReference species="X13" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X13" stoichiometry="1" constant="true"/>
          <speciesReference species="X14" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> eta </ci>
                <apply>
                  <plus/>
                  <cn type="integer"> 1 </cn>
                  <apply>
                    <times/>
                    <ci> eps </ci>
                    <cn type="integer"> 12 </cn>
                  </apply>
                </apply>
                <ci> X13 </ci>
              </apply>
              <cn type="integer"> 2 </cn>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="birth14" reversible="false">
        <listOfReactants>
          <speciesReference species="X14" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X14" stoichiometry="2" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <apply>
                <plus/>
                <cn type="integer"> 1 </cn>
                <apply>
                  <times/>
                  <ci> eps </ci>
                  <cn type="integer"> 13 </cn>
                </apply>
              </apply>
              <ci> X14 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="death14" reversible="false">
        <listOfReactants>
          <speciesReference species="X14" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> d </ci>
              <ci> X14 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="mut14_13" reversible="false">
        <listOfReactants>
          <speciesReference species="X14" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X14" stoichiometry="1" constant="true"/>
          <speciesReference species="X13" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> eta </ci>
                <apply>
                  <plus/>
                  <cn type="integer"> 1 </cn>
                  <apply>
                    <times/>
                    <ci> eps </ci>
                    <cn type="integer"> 13 </cn>
                  </apply>
                </apply>
                <ci> X14 </ci>
              </apply>
              <cn type="integer"> 2 </cn>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="mut14_15" reversible="false">
        <listOfReactants>
          <speciesReference species="X14" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X14" stoichiometry="1" constant="true"/>
          <speciesReference species="X15" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> eta </ci>
                <apply>
                  <plus/>
                  <cn type="integer"> 1 </cn>
                  <apply>
                    <times/>
                    <ci> eps </ci>
                    <cn type="integer"> 13 </cn>
                  </apply>
                </apply>
                <ci> X14 </ci>
              </apply>
              <cn type="integer"> 2 </cn>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="birth15" reversible="false">
        <listOfReactants>
          <speciesReference species="X15" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X15" stoichiometry="2" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <apply>
                <plus/>
                <cn type="integer"> 1 </cn>
                <apply>
                  <times/>
                  <ci> eps </ci>
                  <cn type="integer"> 14 </cn>
                </apply>
              </apply>
              <ci> X15 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="death15" reversible="false">
        <listOfReactants>
          <speciesReference species="X15" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> d </ci>
              <ci> X15 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="mut15_14" reversible="false">
        <listOfReactants>
          <speciesReference species="X15" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X15" stoichiometry="1" constant="true"/>
          <speciesReference species="X14" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> eta </ci>
                <apply>
                  <plus/>
                  <cn type="integer"> 1 </cn>
                  <apply>
                    <times/>
                    <ci> eps </ci>
                    <cn type="integer"> 14 </cn>
                  </apply>
                </apply>
                <ci> X15 </ci>
              </apply>
              <cn type="integer"> 2 </cn>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="mut15_16" reversible="false">
        <listOfReactants>
          <speciesReference species="X15" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X15" stoichiometry="1" constant="true"/>
          <speciesReference species="X16" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> eta </ci>
                <apply>
                  <plus/>
                  <cn type="integer"> 1 </cn>
                  <apply>
                    <times/>
                    <ci> eps </ci>
                    <cn type="integer"> 14 </cn>
                  </apply>
                </apply>
                <ci> X15 </ci>
              </apply>
              <cn type="integer"> 2 </cn>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="birth16" reversible="false">
        <listOfReactants>
          <speciesReference species="X16" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X16" stoichiometry="2" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <apply>
                <plus/>
                <cn type="integer"> 1 </cn>
                <apply>
                  <times/>
                  <ci> eps </ci>
                  <cn type="integer"> 15 </cn>
                </apply>
              </apply>
              <ci> X16 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="death16" reversible="false">
        <listOfReactants>
          <speciesReference species="X16" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> d </ci>
              <ci> X16 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="mut16_15" reversible="false">
        <listOfReactants>
          <speciesReference species="X16" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X16" stoichiometry="1" constant="true"/>
          <speciesReference species="X15" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> eta </ci>
                <apply>
                  <plus/>
                  <cn type="integer"> 1 </cn>
                  <apply>
                    <times/>
                    <ci> eps </ci>
                    <cn type="integer"> 15 </cn>
                  </apply>
                </apply>
                <ci> X16 </ci>
              </apply>
              <cn type="integer"> 2 </cn>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="mut16_17" reversible="false">
        <listOfReactants>
          <speciesReference species="X16" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X16" stoichiometry="1" constant="true"/>
          <speciesReference species="X17" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> eta </ci>
                <apply>
                  <plus/>
                  <cn type="integer"> 1 </cn>
                  <apply>
                    <times/>
                    <ci> eps </ci>
                    <cn type="integer"> 15 </cn>
                  </apply>
                </apply>
                <ci> X16 </ci>
              </apply>
              <cn type="integer"> 2 </cn>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="birth17" reversible="false">
        <listOfReactants>
          <speciesReference species="X17" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X17" stoichiometry="2" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <apply>
                <plus/>
                <cn type="integer"> 1 </cn>
                <apply>
                  <times/>
                  <ci> eps </ci>
                  <cn type="integer"> 16 </cn>
                </apply>
              </apply>
              <ci> X17 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="death17" reversible="false">
        <listOfReactants>
          <speciesReference species="X17" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> d </ci>
              <ci> X17 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="mut17_16" reversible="false">
        <listOfReactants>
          <speciesReference species="X17" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X17" stoichiometry="1" constant="true"/>
          <speciesReference species="X16" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> eta </ci>
                <apply>
                  <plus/>
                  <cn type="integer"> 1 </cn>
                  <apply>
                    <times/>
                    <ci> eps </ci>
                    <cn type="integer"> 16 </cn>
                  </apply>
                </apply>
                <ci> X17 </ci>
              </apply>
              <cn type="integer"> 2 </cn>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="mut17_18" reversible="false">
        <listOfReactants>
          <speciesReference species="X17" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X17" stoichiometry="1" constant="true"/>
          <speciesReference species="X18" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> eta </ci>
                <apply>
                  <plus/>
                  <cn type="integer"> 1 </cn>
                  <apply>
                    <times/>
                    <ci> eps </ci>
                    <cn type="integer"> 16 </cn>
                  </apply>
                </apply>
                <ci> X17 </ci>
              </apply>
              <cn type="integer"> 2 </cn>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="birth18" reversible="false">
        <listOfReactants>
          <speciesReference species="X18" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X18" stoichiometry="2" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <apply>
                <plus/>
                <cn type="integer"> 1 </cn>
                <apply>
                  <times/>
                  <ci> eps </ci>
                  <cn type="integer"> 17 </cn>
                </apply>
              </apply>
              <ci> X18 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="death18" reversible="false">
        <listOfReactants>
          <speciesReference species="X18" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> d </ci>
              <ci> X18 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="mut18_17" reversible="false">
        <listOfReactants>
          <speciesReference species="X18" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X18" stoichiometry="1" constant="true"/>
          <speciesReference species="X17" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> eta </ci>
                <apply>
                  <plus/>
                  <cn type="integer"> 1 </cn>
                  <apply>
                    <times/>
                    <ci> eps </ci>
                    <cn type="integer"> 17 </cn>
                  </apply>
                </apply>
                <ci> X18 </ci>
              </apply>
              <cn type="integer"> 2 </cn>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="mut18_19" reversible="false">
        <listOfReactants>
          <speciesReference species="X18" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X18" stoichiometry="1" constant="true"/>
          <speciesReference species="X19" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> eta </ci>
                <apply>
                  <plus/>
                  <cn type="integer"> 1 </cn>
                  <apply>
                    <times/>
                    <ci> eps </ci>
                    <cn type="integer"> 17 </cn>
                  </apply>
                </apply>
                <ci> X18 </ci>
              </apply>
              <cn type="integer"> 2 </cn>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="birth19" reversible="false">
        <listOfReactants>
          <speciesReference species="X19" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X19" stoichiometry="2" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <apply>
                <plus/>
                <cn type="integer"> 1 </cn>
                <apply>
                  <times/>
                  <ci> eps </ci>
                  <cn type="integer"> 18 </cn>
                </apply>
              </apply>
              <ci> X19 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="death19" reversible="false">
        <listOfReactants>
          <speciesReference species="X19" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> d </ci>
              <ci> X19 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="mut19_18" reversible="false">
        <listOfReactants>
          <speciesReference species="X19" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X19" stoichiometry="1" constant="true"/>
          <speciesReference species="X18" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> eta </ci>
                <apply>
                  <plus/>
                  <cn type="integer"> 1 </cn>
                  <apply>
                    <times/>
                    <ci> eps </ci>
                    <cn type="integer"> 18 </cn>
                  </apply>
                </apply>
                <ci> X19 </ci>
              </apply>
              <cn type="integer"> 2 </cn>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="mut19_20" reversible="false">
        <listOfReactants>
          <speciesReference species="X19" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X19" stoichiometry="1" constant="true"/>
          <speciesReference species="X20" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> eta </ci>
                <apply>
                  <plus/>
                  <cn type="integer"> 1 </cn>
                  <apply>
                    <times/>
                    <ci> eps </ci>
                    <cn type="integer"> 18 </cn>
                  </apply>
                </apply>
                <ci> X19 </ci>
              </apply>
              <cn type="integer"> 2 </cn>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="birth20" reversible="false">
        <listOfReactants>
          <speciesReference species="X20" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X20" stoichiometry="2" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <apply>
                <plus/>
                <cn type="integer"> 1 </cn>
                <apply>
                  <times/>
                  <ci> eps </ci>
                  <cn type="integer"> 19 </cn>
                </apply>
              </apply>
              <ci> X20 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="death20" reversible="false">
        <listOfReactants>
          <speciesReference species="X20" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> d </ci>
              <ci> X20 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="mut20_19" reversible="false">
        <listOfReactants>
          <speciesReference species="X20" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X20" stoichiometry="1" constant="true"/>
          <speciesReference species="X19" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> eta </ci>
              <apply>
                <plus/>
                <cn type="integer"> 1 </cn>
                <apply>
                  <times/>
                  <ci> eps </ci>
                  <cn type="integer"> 19 </cn>
                </apply>
              </apply>
              <ci> X20 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
